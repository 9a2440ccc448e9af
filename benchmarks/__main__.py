import argparse
import importlib

PARTS = ("baseline", "cases", "slopes", "tubes", "models", "controllers", "storm", "scaling")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Prints the tables of docs/benchmarks.md.")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    for part in parser.parse_args().only:
        print(f"## {part}\n", flush=True)
        importlib.import_module(f"benchmarks.{part}").run()
