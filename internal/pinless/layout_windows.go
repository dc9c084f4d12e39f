package pinless

const mToG = mToGWindows
