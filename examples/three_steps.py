"""Analyse once, then try several crops: python examples/three_steps.py IN OUT"""

import sys

import l1stab

source, output = sys.argv[1:]
motion = l1stab.analyze(source)
plans = [l1stab.solve(motion, l1stab.Settings(crop=crop)) for crop in (0.05, 0.1, 0.2)]
for plan in plans:
    print(plan.summary())

# The smallest crop that removes nine tenths of the shake, or else the largest.
chosen = next((plan for plan in plans if plan.shake_after < 0.1 * plan.shake_before), plans[-1])
l1stab.render(source, chosen, output)
