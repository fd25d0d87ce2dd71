from fpstab import Verdict


def pytest_terminal_summary(terminalreporter):
    """Show that the long profile's properties were not empty."""
    # Not at the top: this file is read before the profile is chosen.
    from properties.drawn import AUDITS, IS_LONG, RATIOS, VERDICTS

    if not IS_LONG:
        return
    write = terminalreporter.write_line
    for (key, space), ratio in RATIOS.items():
        write(f"eps_{key}, {space}: {ratio:.4g} of its bound")
    if not AUDITS:
        return
    write(f"{AUDITS.total():,} audits: {dict(AUDITS)}")
    write(f"| Check | Cycles | {' | '.join(Verdict)} |")
    for name in dict.fromkeys(name for name, _ in VERDICTS):
        counts = [VERDICTS[name, verdict] for verdict in Verdict]
        shares = " | ".join(f"{count / sum(counts):.1%}" if count else "0" for count in counts)
        write(f"| `{name}` | {sum(counts):,} | {shares} |")
