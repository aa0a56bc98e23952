"""The counter-based generator Philox4x32-10, of Salmon, Moraes, Dror and Shaw (2011)."""

from rtdask.jit import inline, u64

Words = tuple[int, int, int, int]
Key = tuple[int, int]

LOW = u64(0xFFFFFFFF)
WORD = u64(32)


@inline
def philox(a: int, b: int, c: int, d: int, key: Key) -> Words:
    """Four random 32-bit words for the counter ``(a, b, c, d)``."""
    # Words sit in 64-bit lanes with rubbish above them: vector multiplies then need no shuffles.
    k0, k1 = u64(key[0]), u64(key[1])
    for _ in range(10):
        p, q = u64(0xD2511F53) * (a & LOW), u64(0xCD9E8D57) * (c & LOW)
        a, b, c, d = (q >> WORD) ^ b ^ k0, q, (p >> WORD) ^ d ^ k1, p
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return a & LOW, b & LOW, c & LOW, d & LOW


@inline
def draw(key: Key, purpose: int, first: int, second: int, epoch: int, tick: int) -> Words:
    """The four words at an address of `addresses`."""
    last = (u64(purpose) << u64(28)) | (u64(tick) << u64(12)) | (u64(epoch) >> WORD)
    return philox(u64(first), u64(second), u64(epoch), last, key)


@inline
def uniform(key: Key, purpose: int, first: int, second: int, epoch: int, tick: int) -> float:
    """The number in [0, 1) at an address."""
    a, b, _, _ = draw(key, purpose, first, second, epoch, tick)
    return float((a << u64(21)) | (b >> u64(11))) * 2.0**-53


@inline
def pick(high: int, low: int, particles: int) -> tuple[int, int]:
    """Split 64 random bits into one of `particles`, and 32 bits that say what it tries.

    They are the whole and fractional parts of a product, so no particle is favoured by more than
    ``particles / 2**64``.
    """
    product = high * (particles & LOW) + ((low * (particles & LOW)) >> WORD)
    return product >> WORD, product & LOW
