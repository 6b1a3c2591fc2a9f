"""The ALP's daily decision and its pricing problem, both as one day's routing problem."""

from hrsp_gym.routing import OK, Model, add_visits, begin, solve
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import kernel


@kernel
def decide(
    space: Array, model: Model, x: Array, y: Array, prize: Array, fallback: Array, actions: Array
) -> int:
    """A referral served today saves its `prize` (K, L); otherwise it gets its `fallback` choice."""
    w, rules = space[0], model.rules[0]
    for i in range(len(y)):
        begin(w, rules)
        n = 0
        for kind in range(rules.types):
            for region in range(rules.regions):
                for _ in range(y[i, kind, region]):
                    actions[i, n] = fallback[kind, region]
                    if prize[kind, region] > 0:
                        # Until the day is solved, the entry holds the item, negated.
                        actions[i, n] = ~add_visits(w, rules, kind, region, prize[kind, region], 1)
                    n += 1
        if w.items == 0:
            continue
        for kind in range(rules.types):
            for region in range(rules.regions):
                booked = 0
                for done in range(x.shape[4]):
                    booked += x[i, 0, kind, region, done]
                if booked > 0:
                    add_visits(w, rules, kind, region, rules.diversion_cost[kind], booked)
        solve(w, model)
        if w.status != OK:
            return int(w.status)
        for row in range(n):
            if actions[i, row] < 0:
                item = ~actions[i, row]
                otherwise = fallback[w.item_type[item], w.region[w.item_stop[item]] - 1]
                actions[i, row] = 1 if w.served[item] > 0 else otherwise
                w.served[item] -= 1
    return OK


@kernel
def best_day(space: Array, model: Model, gain: Array, served: Array) -> float:
    """Fill `served` (K, L), from 0, with the day that gains most; return its cost."""
    w, rules = space[0], model.rules[0]
    begin(w, rules)
    for kind in range(rules.types):
        most = int(rules.longest / rules.visit_hours[kind] + 1e-9)
        for region in range(rules.regions):
            if gain[kind, region] > 0:
                add_visits(w, rules, kind, region, gain[kind, region], most)
    solve(w, model)
    tour = w.travel
    for item in range(w.items):
        served[w.item_type[item], w.region[w.item_stop[item]] - 1] = w.served[item]
        tour += w.served[item] * w.item_hours[item]
    return float(
        rules.travel_cost * w.travel + rules.overtime_cost * max(tour - rules.regular, 0.0)
    )
