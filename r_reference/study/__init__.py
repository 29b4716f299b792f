"""The paper's simulation study. Run it with `python -m r_reference.study`.

paper_table.csv holds the integrated absolute errors, times 1,000, published in Sun, Chiou and Wang (2020),
"ROC-guided survival trees and ensembles", Biometrics, doi 10.1111/biom.13213. results.csv holds ours.
"""
