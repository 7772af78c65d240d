"""The layers inside a layer, which Keras lists only for models."""

import keras


def find_layers(outer: keras.Layer) -> list[keras.Layer]:
    """This layer and every layer within it, each once, and each before those within it."""
    found: dict[int, keras.Layer] = {}

    def visit(value: object) -> None:
        if isinstance(value, dict):
            visit(list(value.values()))
        elif isinstance(value, list | tuple):
            for item in value:
                visit(item)
        elif isinstance(value, keras.Layer) and id(value) not in found:
            found[id(value)] = value
            visit([getattr(value, "layers", ()), vars(value)])

    visit(outer)
    return list(found.values())
