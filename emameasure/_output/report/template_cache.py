"""The report's compiled templates on disk, because compiling them takes as long as filling them in."""

from contextlib import suppress

import jinja2
from jinja2.bccache import Bucket

from emameasure._numerics.kernel_cache import StoredCode


class TemplateCache(jinja2.BytecodeCache):
    """`module` sets the templates' options. Jinja itself notices when a template has changed."""

    def __init__(self, module: str) -> None:
        self._code: StoredCode | None = None
        with suppress(RuntimeError):  # without a writable folder, each run compiles them
            self._code = StoredCode(module, "template")

    def load_bytecode(self, bucket: Bucket) -> None:
        if self._code and (payload := self._code.read((bucket.key, jinja2.__version__))):
            bucket.bytecode_from_string(payload)

    def dump_bytecode(self, bucket: Bucket) -> None:
        if self._code:
            self._code.write((bucket.key, jinja2.__version__), bucket.bytecode_to_string())
