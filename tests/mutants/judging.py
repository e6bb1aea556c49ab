"""Comparing the verdicts with the list of harmless mutants."""

from collections import Counter

from tests.mutants.mutating import KINDS

_OUTCOMES = ("failure", "crash", "timeout", "survived", "error")


def explained(mutants, entries):
    """The mutants that the entries name, and complaints of entries that do not name just one."""
    harmless, stale = set(), []
    for file, part, _ in entries:
        named = [m for m in mutants if m.file == file and part in m.text]
        if len(named) == 1:
            harmless.update(named)
        else:
            stale.append(f"Stale entry, which names {len(named)} mutants: {file}: {part}")
    return harmless, stale


def problems(verdicts, harmless):
    for mutant, (outcome, detail) in sorted(verdicts.items()):
        if outcome == "error":
            yield f"Could not be tested: {mutant} ({detail})"
        elif outcome == "survived" and mutant not in harmless:
            yield f"Unexplained survivor: {mutant} ({detail})"
        elif outcome != "survived" and mutant in harmless:
            yield f"Stale entry, killed by {detail}: {mutant}"


def table(verdicts):
    counts = Counter()
    for mutant, verdict in verdicts.items():
        counts.update((k, o) for k in (mutant.kind, "all") for o in (verdict.outcome, "mutants"))
    columns = "mutants", *_OUTCOMES
    rows = [("", *columns)]
    rows += [(kind, *(counts[kind, column] for column in columns)) for kind in (*KINDS, "all")]
    return "\n".join("".join(f"{cell:>11}" for cell in row) for row in rows)
