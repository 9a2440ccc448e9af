"""Storm's sound value iteration."""

import numpy as np
import stormpy


def values(stem, formula):
    """For the model in the explicit files ``stem.tra`` and ``stem.lab``."""
    environment = stormpy.environments.sound()
    environment.solver().min_max().precision = stormpy.Rational("1/1000000000000")
    model = stormpy.build_model_from_explicit(f"{stem}.tra", f"{stem}.lab")
    result = stormpy.model_checking(model, stormpy.parse_properties(formula)[0], environment=environment)
    return np.array([result.get_value(state) for state in range(model.nr_states)])


def reach_avoid(stem, transitions, goal, bad):
    with open(f"{stem}.tra", "w") as file:
        print("mdp", file=file)
        for state, rows in enumerate(transitions.transpose(1, 0, 2)):
            available = rows[rows.any(axis=1)]
            for choice, target in np.argwhere(available):
                print(state, choice, target, available[choice, target], file=file)
    with open(f"{stem}.lab", "w") as file:
        print("#DECLARATION\ninit goal bad\n#END", file=file)
        for state, (wins, loses) in enumerate(zip(goal, bad)):
            print(f"{state} init{' goal' * int(wins)}{' bad' * int(loses)}", file=file)
    return values(stem, 'Pmax=? [!"bad" U "goal"]')
