"""The benchmark's tables as LaTeX, in ASCII that any engine compiles."""

import re
import unicodedata
from collections.abc import Sequence

from glb_gym.experiments.benchmark.tables import Row, lay_out

_SYMBOLS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu "
    "µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma "
    "ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΦPhi ΨPsi ΩOmega ≤le ≥ge ≠ne ≈approx ±pm ×times ÷div "
    "·cdot ∞infty →to ←leftarrow ∇nabla ∂partial √surd ∈in ℓell †dagger ‡ddagger §mathsection "
    "\\backslash ~sim"
)
_SPELLINGS = {
    **{entry[0]: f"$\\{entry[1:]}$" for entry in _SYMBOLS.split()},
    **{entry[0]: f"\\{entry[1:]}{{}}" for entry in ("ßss", "øo", "ØO", "æae", "łl", "ŁL", "ıi")},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{"^": r"\^{}", "`": r"\`{}", '"': r'\texttt{"}', "[": "{[}", "*": "{*}", "°": r"$^\circ$"},
    **{"−": "$-$", "–": "--", "—": "---", "“": "``", "”": "''", "‘": "`", "’": "'"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308", "`'^~=u.\"", strict=True))
_ACCENTS |= {"\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c"}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def table_float(rows: Sequence[Row], notes: Sequence[str]) -> str:
    """Return one float, whose tables shrink to the line if they are too wide."""
    tables = lay_out(rows, _cell)
    lines = [r"% Needs \usepackage{booktabs,graphicx}", r"\begin{table*}", r"\centering\small"]
    lines.append(rf"\caption{{{escaped('. Below: '.join(tables))}.}}\smallskip")
    lines.append(r"\renewcommand{\arraystretch}{1.25}")
    for table in tables.values():
        columns = [column for group in table.groups for column in group]
        body = zip(map(escaped, table.names), *(column.cells for column in columns), strict=True)
        lines += [
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
            r"\toprule",
            " & ".join([table.heading, *(escaped(column.heading) for column in columns)]) + r" \\",
            r"\midrule",
            *(" & ".join(cells).replace("–", "--") + r" \\" for cells in body),
            r"\bottomrule",
            r"\end{tabular}}\par\medskip",
        ]
    text = "\n".join(map(escaped, notes))
    lines += [rf"\parbox{{\linewidth}}{{\footnotesize {text}}}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """Return LaTeX that prints a text. A letter that TeX's own fonts lack shows its code point."""
    parts = re.split(r"(?<=-)(?=-)", unicodedata.normalize("NFC", text))  # Two hyphens are no dash.
    return "{}".join("".join(map(_spelled, part)) for part in parts)


def _spelled(letter: str) -> str:
    if letter in _SPELLINGS or letter.isascii():
        return _SPELLINGS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if len(accents) == 1 and accents[0] in _ACCENTS and base.isascii():
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    plain = unicodedata.normalize("NFKC", letter)
    if plain != letter:
        script = _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0], "")
        return f"{script}{{{escaped(plain)}}}"
    return f"{{[U+{ord(letter):04X}]}}"


def _cell(value: str, signs: str, low: str, high: str) -> str:
    """Set an interval's ends below and above the line, which keeps ten tasks on a page."""
    return (
        value.replace("-", "$-$")
        + escaped(signs)
        + (rf"$_{{\,{low}}}^{{\,{high}}}$" if low else "")
    )
