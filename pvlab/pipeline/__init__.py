"""What only this repository's DVC stages need. Nothing here is public.

dvc.yaml runs these programs, in this order:

- `dependencies` lists the code that each stage can import, so that an edit reruns only what it touches;
- `datasets` and `measured` obtain the data, and `synthetic` simulates the shared curves;
- `runner` executes one notebook, and `tutorial` the manual's first page;
- `summary` joins the notebooks' claims into one ledger.

`seeds` and `site` are run by hand afterwards. `subsets` serves several notebooks.
"""
