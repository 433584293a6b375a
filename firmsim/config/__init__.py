"""Config files. Each table has a module here; document.py gathers them and jobs.py acts on them."""
