# The pursuit with the FRAME thesis's own bank and bins.
defaults:
  - pursuit
  - _self_

pursuit:
  rounds: 4
  bank: frame
  bins: 64
  span: [-8, 8]
  peak: 8
  force_impulse: false
