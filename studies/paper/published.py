"""What Bechtold, Barzen, Leymann and Mandl chose and measured."""

FIDELITIES = (0.55, 0.7, 0.9)
ANGLES = (0.0, 0.15, 0.3)

DEVICES = {  # F by the number of SWAPs
    "fez": {0: 0.91, 28: 0.66, 40: 0.53},
    "torino": {0: 0.91, 26: 0.69, 34: 0.57},
    "brussels": {0: 0.87, 12: 0.65, 18: 0.52},
}
CROSSINGS = {"fez": 43, "torino": 37, "brussels": 19}  # the SWAPs at which F falls below 0.5
