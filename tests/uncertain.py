"""SIR with births, whose chances and sensitivities have closed forms."""

SIR = """
infected = ["I"]
[parameters]
beta = { default = 0.3, domain = "positive" }
contacts = 1.3
gamma = { default = 0.1, domain = "positive" }
mu = 0.02
idle = 2
[flows]
"-> S" = "mu"
"S -> I" = "beta*contacts*S*I"
"I ->" = "(gamma + mu)*I"
"S ->" = "mu*S"
"""


def sir_in(folder):
    (folder / "sir.toml").write_text(SIR)
    return folder / "sir.toml"


def experiment_in(folder, text):
    sir_in(folder)
    (folder / "study.toml").write_text(f'model = "sir.toml"\n{text}')
    return folder / "study.toml"
