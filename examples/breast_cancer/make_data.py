"""Write scikit-learn's copy of the Breast Cancer Wisconsin (Diagnostic) table beside this script.

The data are by William H. Wolberg, W. Nick Street and Olvi L. Mangasarian of the University of
Wisconsin (1995), from the UCI Machine Learning Repository. scikit-learn's description, with the
full credit, is saved as breast_cancer.txt.
"""

import csv
from pathlib import Path

from sklearn.datasets import load_breast_cancer


def main() -> None:
    data = load_breast_cancer()
    path = Path(__file__).with_name("breast_cancer.csv")
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*data.feature_names, "diagnosis"])
        for measurements, label in zip(data.data.tolist(), data.target, strict=True):
            writer.writerow([*measurements, data.target_names[label]])
    path.with_suffix(".txt").write_text(data.DESCR, encoding="utf-8")
    print(f"Wrote {len(data.target)} rows to {path}")


if __name__ == "__main__":
    main()
