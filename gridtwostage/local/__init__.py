"""The scheme `local`: every inverter, regulator and capacitor bank on its own control."""
