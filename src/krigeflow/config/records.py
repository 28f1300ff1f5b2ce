"""The keys of a long table of catches or trees."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from krigeflow.config.base import Section
from krigeflow.config.sources import DataFile, Names, Selection, Values


def _pairs(value: Any) -> Any:
    """A name, or a list of names, stands for columns that the two tables call alike."""
    names = [value] if isinstance(value, str) else value
    alike = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return dict(zip(names, names, strict=True)) if alike else value


class RecordColumns(Section):
    """What the records' columns mean."""

    key: Annotated[dict[str, str], BeforeValidator(_pairs)] = Field(min_length=1)
    """The column that names a record's plot in both tables, or a list such as `[plot, year]`.
    Where the names differ, the plots' and then the records': `{CN: PLT_CN}`."""
    label: str | None = None
    """The column of species or other classes, whose labels `response` lists."""
    amount: str | None = None
    """The column to add up. Without it, the records are counted. A response of this name is the
    sum over all labels."""
    expansion: str | None = None
    """A column that multiplies each record's amount, such as the trees per acre it stands for."""
    classes: dict[str, Values] = {}
    """Responses that are one label under another name, or the sum of several:
    `{sole: 172868, pines: [108, 122]}`."""
    unrelated: Names = []
    """Columns that have one name in both tables, but other meanings. Otherwise a record must agree
    with its plot in them."""

    @model_validator(mode="after")
    def _classes_need_label(self) -> Self:
        if self.classes and self.label is None:
            raise ValueError("'classes' needs 'label': name the column that holds their labels")
        return self

    @property
    def factors(self) -> list[str]:
        """The columns whose product is added up."""
        return [name for name in (self.amount, self.expansion) if name]


class Records(RecordColumns, DataFile):
    """A row for each catch or tree. They are summed by plot and label, and a plot without a record
    is a zero."""

    select: Selection = {}
    """Keeps the records where each column has the value, a listed value, or one in the range."""
