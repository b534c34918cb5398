# @package _global_
# Synthesis samples one field, at full scale.
{}
