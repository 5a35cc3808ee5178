//! Turns an image file into fitted, colour-correct pixels in a caller's buffer.
