"""Models with groups, and their equations in NumPy, written apart from the files."""

import re

import numpy as np
import pandas as pd

from scanner.inputs.model.reader import parse_model
from tests.commands import MODELS

SEIRS = """
infected = ["E", "I"]
indices = { a = GROUPS }
parameters = { beta = 0.04, sigma = 0.25, gamma = 0.2, omega = 0.003, mu = 4e-5 }
[data]
C = CONTACTS
n = SIZES
[flows]
"-> S[a]" = "mu*n[a]"
"S[a] -> E[a]" = "beta*S[a]*sum(j, C[a,j]*I[j]/n[j])"
"E[a] -> I[a]" = "sigma*E[a]"
"I[a] -> R[a]" = "gamma*I[a]"
"R[a] -> S[a]" = "omega*R[a]"
""" + "".join(f'"{name}[a] ->" = "mu*{name}[a]"\n' for name in "SEIR")

CONTACTS = pd.read_csv(MODELS / "ages_contacts.csv", index_col=0)
DEATH, SEVERITY = pd.read_csv(MODELS / "ages_groups.csv", index_col=0).to_numpy().T


def seirs_text(contacts, sizes):
    text = SEIRS.replace("GROUPS", str(len(sizes))).replace("CONTACTS", str(np.asarray(contacts).tolist()))
    return text.replace("SIZES", str(np.asarray(sizes).tolist()))


def seirs(contacts, sizes):
    return parse_model(seirs_text(contacts, sizes), "seirs")


def seirs_by_numpy(C, n, beta, sigma, gamma, omega, mu):
    """R0, and the infected of each group at the endemic state."""
    r0 = beta * sigma / (sigma + mu) / (gamma + mu) * np.abs(np.linalg.eigvals(C)).max()
    exposed, recovered, I = (gamma + mu) / sigma, gamma / (omega + mu), n / 1e3
    for _ in range(100_000):  # the map is monotone and concave, so this converges
        force = beta * C @ (I / n)
        I, before = force * n / ((sigma + mu) * exposed + force * (1 + exposed + recovered)), I
        if (np.abs(I - before) <= 1e-14 * before).all():
            break
    return r0, (1 + exposed) * I


def ages_field(births=1250, beta=4, omega=0.5, mu0=26, mu1=36, b=20):
    """Of the logarithms of S, I and R in the example of ages."""
    C, leaving = CONTACTS.to_numpy(), DEATH + 0.2 * (np.arange(16) < 15)

    def field(t, z):
        z = z.reshape(3, 16)
        lift = max(-200 - z[1].max(), 0)  # a trough changes no per-capita rate
        S, I, R = y = np.exp(z + np.array([0, lift, 0])[:, None])
        cases = beta * S * (C @ (I / y.sum(axis=0)))
        cures = (mu0 + (mu1 - mu0) * b / (b + SEVERITY @ I)) * I
        change = np.array([omega * R - cases, cases - cures, cures - omega * R]) - leaving * y
        change[:, 1:] += 0.2 * y[:, :-1]
        change[0, 0] += births
        return (change / y).ravel()

    return field


def random_pair(seed):
    """The text of a model with an index, and the same written out. Even seeds couple their groups weakly."""
    random = np.random.default_rng(seed)
    m, is_weak = int(random.integers(2, 4)), seed % 2 == 0
    C = (random.uniform(0.2, 1, (m, m)) * (0.002 if is_weak else 1) + np.eye(m)).round(5)
    n, stages = random.uniform(0.5, 2, m).round(2), int(random.integers(0, 4))
    chances = 0.4, 0.4 * (not is_weak), 0.5, 0.3
    has_exposed, has_ageing, is_standard, is_closed = (random.random(4) < chances).tolist()
    is_closed &= stages > 0 and not has_ageing
    names = ["S", *["E"] * has_exposed, "I", *["R"] * bool(stages)]
    size = f"({' + '.join(f'{name}[j]' for name in names)})" if is_standard else "n[j]"
    demand = "I[a]" if is_weak or random.random() < 0.3 else "sum(j, I[j])"
    flows = {f"S[a] -> {names[1]}[a]": f"beta*S[a]*sum(j, C[a,j]*I[j]/{size})"}
    flows |= {"E[a] -> I[a]": "9*E[a]"} if has_exposed else {}
    flows["I[a] -> R[a]" if stages else "I[a] ->"] = f"(1 + 3*b/(b + {demand}))*I[a]"
    flows |= {} if is_closed else {"-> S[a]": "0.3*n[a]"} | {f"{x}[a] -> ": f"0.3*{x}[a]" for x in names}
    flows |= {f"{x}[a] -> {x}[a+1]": f"0.1*{x}[a]" for x in names if has_ageing}
    head = "parameters = { beta = 3, b = 0.01, tau = 4 }\n"

    def table(title, entries):
        return f"[{title}]\n" + "".join(f'"{key}" = "{value}"\n' for key, value in entries)

    indexed = f"infected = {names[1 : 2 + has_exposed]}\n{head}indices = {{ a = {m} }}\n"
    indexed += f"data = {{ C = {C.tolist()}, n = {n.tolist()} }}\n" + table("initial", [("S[a]", "n[a]")])
    indexed += table("flows", _merged(flows.items()))
    indexed += f'"R[a] -> S[a]" = {{ after = "tau", stages = {stages} }}' * bool(stages)

    def written(text, a, stage=None):
        for term in (f"C[a,j]*I[j]/{size}", "I[j]"):
            text = text.replace(f"sum(j, {term})", f"({each_j(term)})")
        text = text.replace("[a+1]", f"[{a + 1}]").replace("[a", f"[{a}")
        text = re.sub(r"C\[(\d),(\d)\]", lambda s: str(C[int(s[1]), int(s[2])]), text)
        text = re.sub(r"n\[(\d)\]", lambda s: str(n[int(s[1])]), text)
        whole = "(" + " + ".join(rf"R\1x{at}" for at in range(stages)) + ")"
        return re.sub(
            r"\[(\d)\]", r"\1", re.sub(r"R\[(\d)\]", whole if stage is None else rf"R\1x{stage}", text)
        )

    def each_j(term):
        return " + ".join(term.replace("j]", f"{j}]") for j in range(m))

    plain = []
    for a in range(m):
        for key, rate in flows.items():
            own = range(stages) if key.startswith("R") else [None]
            plain += [
                (written(key, a, s or 0), written(rate, a, s)) for s in own if "+" not in key or a < m - 1
            ]
        for at in range(stages):
            plain.append(
                (
                    f"R{a}x{at} -> {f'R{a}x{at + 1}' if at < stages - 1 else f'S{a}'}",
                    f"{stages}/tau*R{a}x{at}",
                )
            )
    infected = [f"{name}{a}" for name in names[1 : 2 + has_exposed] for a in range(m)]
    initial = table("initial", [(f"S{a}", n[a]) for a in range(m)])
    return indexed, f"infected = {infected}\n{head}{initial}{table('flows', _merged(plain))}"


def _merged(flows):
    rates = {}
    for key, rate in flows:
        rates.setdefault(key.strip(), []).append(rate)
    return [(key, " + ".join(own)) for key, own in rates.items()]
