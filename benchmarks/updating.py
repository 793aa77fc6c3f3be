"""`fit.update` beside a refit by Gibbs, in CPU seconds, on two real fleets."""

from common import DATA
from targets import Target, report
from validation.studies import Studies


def main():
    found = Studies(DATA, None).updates()
    print(found.round(3).to_string())
    ratios = found["refit"] / found["update"]
    return [Target(f"Update over refit, {fleet}", 20, ratio) for fleet, ratio in ratios.items()]


if __name__ == "__main__":
    report(main())
