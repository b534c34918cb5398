# Synthesis samples one field, at full scale.
{}
