from . import control_variate

Appraiser = control_variate.ControlVariate  # ALIAS
Mistakes = control_variate.Mistakes  # ALIAS
