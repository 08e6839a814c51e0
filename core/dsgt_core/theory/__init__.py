"""What Pu and Nedić (arXiv:1803.07741) prove about DSGT, and which jobs it covers."""
