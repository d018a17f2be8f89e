"""LAMMPS's logs, and the files of its averaging fixes."""
