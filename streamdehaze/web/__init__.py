"""The pages and routes of `preview --web` and `serve`."""
