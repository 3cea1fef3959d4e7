"""Pictures. The other modules describe them as a `scene.Picture`; only `render` uses matplotlib."""
