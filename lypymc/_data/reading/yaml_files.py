"""Read a user's YAML file: a mapping, or a configuration of lyscripts."""

from typing import Any

from lypymc._errors import InputError
from lypymc._files import PathLike, decode, read_bytes

_MAX_BYTES = 2**20


def read_yaml(path: PathLike, *, as_text: bool = False) -> object:
    """Give the file's plain data. With `as_text`, even `no` and `01` stay text."""
    import yaml  # Most tables need no mapping, so this saves start-up time.

    base: Any = yaml.BaseLoader if as_text else yaml.SafeLoader

    class Loader(base):
        """It refuses a repeated key, where PyYAML would let that replace the first."""

        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> object:
            keys = [key.value for key, _ in node.value if isinstance(key.value, str)]
            if len(set(keys)) < len(keys):
                raise ValueError(f"{max(keys, key=keys.count)} is given twice. Merge the two")
            return super().construct_mapping(node, deep)

    text = decode(read_bytes(path, _MAX_BYTES), path)
    try:
        return yaml.load(text, Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"Cannot read {path} as YAML: {' '.join(str(error).split())}.") from None
