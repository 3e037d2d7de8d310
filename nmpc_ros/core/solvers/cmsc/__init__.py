"""Combined multiple shooting and collocation. Correa (2016)."""
