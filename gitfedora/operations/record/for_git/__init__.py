"""Keep what lets stock git reach a version by its time or its label. All of it can be made again from history."""
