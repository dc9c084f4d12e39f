package procid

const mToG = mToGFreeBSD
