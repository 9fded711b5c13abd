# Read by every run, under any other profile.
keep-going: true
rerun-incomplete: true
# mesokin holds its own lock, which a killed run cannot leave behind.
nolock: true
# Orders and digests carry every change that matters; a moved checkout is not one.
rerun-triggers: [mtime, params]
scheduler: greedy
