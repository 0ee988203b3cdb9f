"""Reading `.pomdpx` files: POMDPs in factored form, with some variables fully observed."""
