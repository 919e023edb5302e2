"""What admits commands. With `model`, it is all that the guarantee rests on."""
