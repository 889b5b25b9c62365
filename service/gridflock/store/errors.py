"""What can go wrong with a store."""


class StoreError(Exception):
    """The store could not be read or written. It may work again later."""


class UnusableStoreError(StoreError):
    """The store is damaged, newer than this release, or in use. The message gives the mend."""


def damaged(what: str) -> UnusableStoreError:
    return UnusableStoreError(
        f"the store is damaged: {what}. Keep a copy of it, then restore a backup with "
        "`gridflock restore`"
    )
