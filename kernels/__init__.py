"""The models: parameters and a random stream in, arrays out. One package a model."""
