"""The way that every change takes into the timeline, and keeping git in step with it."""
