"""A file in Sandia's layout, and a way to damage a line."""

SANDIA = [
    "36,0.0054,-0.0774,Acme 125",
    "2,4",
    " 4.5, 4.1, 16.0, 20.0,583.0, 34.8,580.0",
    " 0.0, 10.0, 16.0, 20.0",
    " 4.5, 4.4, 4.1, 0.0",
    " 2.5, 2.0, 15.0, 19.0,300.0, 25.0,299.0",
    " 0.0, 15.0, 19.0",
    " 2.5, 2.0, 0.0",
]


def edited(line, changes):
    return ",".join(changes.get(index, field) for index, field in enumerate(line.split(",")))
