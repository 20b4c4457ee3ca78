"""Print the table of methods for procedures.md, from the procedures' own declarations."""

from skfdr.procedures import PROCEDURES


def table() -> str:
    """Return it as Markdown."""
    lines = [
        "| `method` | Bounds | Holds under | Weights | Paper | R | statsmodels |",
        "|---" * 7 + "|",
    ]
    for p in sorted(PROCEDURES.values(), key=lambda p: (p.error_rate, p.needs_data, p.name)):
        name = f'`"{p.name}"`' + " (reads `X`)" * p.needs_data
        others = [
            f"`{p.other_names[k]}`" if k in p.other_names else "" for k in ("R", "statsmodels")
        ]
        cells = [name, p.error_rate, p.dependence, "yes" * p.weighted, p.paper, *others]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
