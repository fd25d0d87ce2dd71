from properties.drawn import AUDITS, IS_LONG, VERDICTS

from fpstab import Verdict


def pytest_terminal_summary(terminalreporter):
    """Show that the long profile's properties were not empty."""
    if not (IS_LONG and AUDITS):
        return
    write = terminalreporter.write_line
    write(f"{AUDITS.total():,} audits: {dict(AUDITS)}")
    write(f"| Check | Cycles | {' | '.join(Verdict)} |")
    for name in dict.fromkeys(name for name, _ in VERDICTS):
        counts = [VERDICTS[name, verdict] for verdict in Verdict]
        shares = " | ".join(f"{count / sum(counts):.1%}" if count else "0" for count in counts)
        write(f"| `{name}` | {sum(counts):,} | {shares} |")
