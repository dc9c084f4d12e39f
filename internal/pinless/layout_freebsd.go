package pinless

const mToG = mToGFreeBSD
