# Persistent chains that now and then start again from a hole, as a fill does.
defaults:
  - persistent
  - _self_

restart: 12
