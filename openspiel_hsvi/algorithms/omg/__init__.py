"""zs-OMG-HSVI (Delage et al., 2024), reconstructed from its appendix.

Equations and propositions are the paper's. Its players 1 and 2 are 0 and 1 here.
"""
