from pvlab.cli import main

main()
