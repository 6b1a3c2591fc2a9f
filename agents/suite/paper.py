"""A result of the suite as a paper needs it: a table, its episodes, and its methods."""

from typing import Any

from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.report_text import length_words, release_words, routing_words
from hrsp_gym.support.entries import Entry
from hrsp_gym.support.latex import Heading

from .divisions import by_division, label_of, ranked_scores, worst_of


def note_of(result: Any) -> str:
    """Return what each table says of the episodes. The suite refuses a day that is not exact."""
    return f"On each instance, {length_words(result.episodes, Protocol().days, 0)}"


def paper_rows(result: Any, is_wide: bool) -> list[dict[str, Any]]:
    """A track or a division is named only in its first row, and in a column in a row of its own."""
    rows: list[dict[str, Any]] = []
    for label, track in result.tracks.items():
        scores = ranked_scores(track)
        title = f"{label} (quick)" if result.quick else label
        for division, names in by_division(track).items():
            group = f"{title}: {', '.join(division)}"
            for name in names:
                standing = track.policies[name]
                row = {
                    "Policy": label_of(name, standing),
                    "Score (95% CI)": scores[name],
                    "Mean": Entry(standing.mean),
                    "Worst instance": worst_of(track, name),
                }
                if is_wide:
                    rows.append(
                        {"Track and division": group} | row | {"Seeds": len(standing.costs)}
                    )
                else:
                    rows += [{"Policy": Heading(group)}, row] if group else [row]
                group = ""
    return rows


def episode_rows(result: Any) -> list[dict[str, Any]]:
    return [
        {"policy": name, "instance": instance, "seed": seed, "episode": episode, "cost": cost}
        | {"reference": track.references[i], "reference_cost": track.reference_costs[i][episode]}
        | {"track": label, "uses": standing.uses, "seen": standing.seen}
        for label, track in result.tracks.items()
        for name, standing in track.policies.items()
        for seed, costs in enumerate(standing.costs)
        for i, instance in enumerate(track.instances)
        for episode, cost in enumerate(costs[i])
    ]


def methods_of(result: Any) -> str:
    tracks = ", ".join(f"{name} ({len(track.instances)})" for name, track in result.tracks.items())
    seeds = {
        name: len(standing.costs)
        for track in result.tracks.values()
        for name, standing in track.policies.items()
    }
    trained = ", ".join(f"{count} for {name}" for name, count in seeds.items() if count > 1)
    protocol = Protocol()
    return (
        f"Results are from {release_words(result.versions.get('hrsp-gym', ''))}, on version "
        f"{result.suite_version} of its suite. The tracks, with their numbers of instances, "
        f"were {tracks}. "
        + ("This was a quick run, which is not for publication. " if result.quick else "")
        + f"On each instance, every policy played {result.episodes} episodes of {protocol.days} "
        f"days after {protocol.warm_up_days} days under the Myopic policy, on the suite's fixed "
        "seeds, so all met the same patients (common random numbers). "
        + (f"The numbers of training seeds were {trained}, and otherwise 1. " if trained else "")
        + "An instance's score is the percentage by which the mean discounted cost lies below that "
        "of its best baseline, and a track's is the interquartile mean over instances and training "
        "seeds. Its 95% confidence interval combines two errors in quadrature: a paired bootstrap "
        "of the episodes, and Student's interval over the training seeds where there are several. "
        + routing_words(0)
    )
