package procid

const mToG = mToGWindows
