"""The accuracy of `rocBlend`: on real cohorts beside other packages, and on the simulated scenarios."""
