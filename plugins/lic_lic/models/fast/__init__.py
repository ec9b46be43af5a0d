"""The two models of the fast effort: `predicted` for photographs and `copied` for graphics."""
