"""The CBF methods: each turns a safe set and a body into an optimisation problem per step."""
