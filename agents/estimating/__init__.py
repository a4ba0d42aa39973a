"""What a study can say before its certificate. All of it rests on a model, and none is proven."""
