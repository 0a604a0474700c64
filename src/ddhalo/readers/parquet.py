"""Tables in Parquet files and in Arrow's memory, with the units in their metadata."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from ddhalo._errors import InputError, damage
from ddhalo.readers.columns import position
from ddhalo.readers.headings import Heading, astropy_units, described, merged
from ddhalo.readers.request import Request
from ddhalo.readers.tables import ArrayTable, require_small


@contextmanager
def parquet_table(stream: IO[bytes], request: Request) -> Iterator[ArrayTable]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "a Parquet file needs pyarrow: pip install 'ddhalo[parquet]'"
        ) from None
    if request.name is not None:
        raise InputError('a Parquet file holds one table; leave out "object"')
    with damage("Parquet"):
        file = pyarrow.parquet.ParquetFile(stream)
        require_small([file.metadata.num_rows])
        yield arrow_table(
            file.schema_arrow,
            lambda name: file.read([name], use_threads=False)[name],
            request,
        )


def arrow_table(
    schema: Any, read: Callable[[str], Any], request: Request
) -> ArrayTable:
    """If the first column asked for holds lists, there is a row for each element."""
    import pyarrow as pa
    import pyarrow.compute as pc

    fields = [f for f in schema if not f.name.startswith("__index_level_")]  # of pandas
    names = [field.name for field in fields]
    first = position(names, request.columns[0] if request.columns else 0)

    def is_list(i: int) -> bool:
        return bool(fields[i].type.num_fields and hasattr(fields[i].type, "value_type"))

    def column(i: int) -> Any:
        array = read(names[i]).combine_chunks()
        if is_list(first):
            lists = read(names[first]).combine_chunks()
            if lists.null_count:
                raise InputError(f"the column {names[first]!r} has missing lists")
            if not is_list(i):
                array = array.take(pc.list_parent_indices(lists))
            elif pc.list_value_length(array).equals(pc.list_value_length(lists)):
                array = array.flatten()
        require_small([len(array)])
        kinds = ("integer", "floating", "boolean", "decimal")
        if any(getattr(pa.types, f"is_{kind}")(array.type) for kind in kinds):
            array = array.cast(pa.float64(), safe=False)  # what is missing becomes NaN
        return array.to_numpy(zero_copy_only=False)

    metadata = dict(schema.metadata or {})
    units = astropy_units(metadata.get(b"table_meta_yaml", b"").decode())
    from_pandas = metadata.get(b"PANDAS_ATTRS") or (schema.pandas_metadata or {}).get(
        "attributes"
    )
    headings = [
        merged(
            Heading(field.name, units.get(field.name, "")),
            described(field.metadata or {}),
            described(metadata, names, i),
            described(from_pandas, names, i),
        )
        for i, field in enumerate(fields)
    ]
    return ArrayTable(headings, column)
