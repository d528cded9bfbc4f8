"""What a spreadsheet shows, and exports, in place of a formula's value when that has failed."""

from typing import Final

_BY_LANGUAGE: Final = {
    "English": "#N/A #REF! #VALUE! #NAME? #DIV/0! #NUM! #NULL! #SPILL! #CALC! #FIELD! #BLOCKED! "
    "#CONNECT! #BUSY! #UNKNOWN! #PYTHON! #EXTERNAL! #GETTING_DATA #ERROR!",
    "Dutch": "#N/B #VERW! #WAARDE! #NAAM? #DEEL/0! #GETAL! #LEEG!",
    "French": "#VALEUR! #NOM? #NOMBRE! #NUL!",
    "German": "#NV #BEZUG! #WERT! #ZAHL!",
    "Italian": "#N/D #RIF! #VALORE! #NOME?",
    "Portuguese": "#VALOR! #NÚM! #NULO!",
    "Spanish": "#¡REF! #¡VALOR! #¿NOMBRE? #¡DIV/0! #¡NUM! #¡NULO!",
}
_LIBREOFFICE: Final = [f"Err:{code}" for code in range(501, 541)]

FORMULA_ERRORS: Final = frozenset([*" ".join(_BY_LANGUAGE.values()).split(), *_LIBREOFFICE])
