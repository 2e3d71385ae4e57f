package cache

// Increment adds n to a value of any built-in integer or floating-point type, as
// one atomic step. The value keeps its type and its deadline, and an integer wraps
// around. It is an error if the key has no item, the item has expired, or the value
// has another type. The other Increment and Decrement methods follow the same rules.
func (c Cache) Increment(k string, n int64) error { return c.s.adjustNumber(k, up, n) }

// Decrement subtracts n from a value of any type that Increment accepts.
func (c Cache) Decrement(k string, n int64) error { return c.s.adjustNumber(k, down, n) }

// IncrementFloat adds n to a float32 or a float64.
func (c Cache) IncrementFloat(k string, n float64) error { return c.s.adjustFloat(k, up, n) }

// DecrementFloat subtracts n from a float32 or a float64.
func (c Cache) DecrementFloat(k string, n float64) error { return c.s.adjustFloat(k, down, n) }

// IncrementInt adds n to an int and returns the result.
func (c Cache) IncrementInt(k string, n int) (int, error) { return adjust(c.s, k, up, n) }

// DecrementInt subtracts n from an int and returns the result.
func (c Cache) DecrementInt(k string, n int) (int, error) { return adjust(c.s, k, down, n) }

// IncrementInt8 adds n to an int8 and returns the result.
func (c Cache) IncrementInt8(k string, n int8) (int8, error) { return adjust(c.s, k, up, n) }

// DecrementInt8 subtracts n from an int8 and returns the result.
func (c Cache) DecrementInt8(k string, n int8) (int8, error) { return adjust(c.s, k, down, n) }

// IncrementInt16 adds n to an int16 and returns the result.
func (c Cache) IncrementInt16(k string, n int16) (int16, error) { return adjust(c.s, k, up, n) }

// DecrementInt16 subtracts n from an int16 and returns the result.
func (c Cache) DecrementInt16(k string, n int16) (int16, error) { return adjust(c.s, k, down, n) }

// IncrementInt32 adds n to an int32 and returns the result.
func (c Cache) IncrementInt32(k string, n int32) (int32, error) { return adjust(c.s, k, up, n) }

// DecrementInt32 subtracts n from an int32 and returns the result.
func (c Cache) DecrementInt32(k string, n int32) (int32, error) { return adjust(c.s, k, down, n) }

// IncrementInt64 adds n to an int64 and returns the result.
func (c Cache) IncrementInt64(k string, n int64) (int64, error) { return adjust(c.s, k, up, n) }

// DecrementInt64 subtracts n from an int64 and returns the result.
func (c Cache) DecrementInt64(k string, n int64) (int64, error) { return adjust(c.s, k, down, n) }

// IncrementUint adds n to a uint and returns the result.
func (c Cache) IncrementUint(k string, n uint) (uint, error) { return adjust(c.s, k, up, n) }

// DecrementUint subtracts n from a uint and returns the result.
func (c Cache) DecrementUint(k string, n uint) (uint, error) { return adjust(c.s, k, down, n) }

// IncrementUintptr adds n to a uintptr and returns the result.
func (c Cache) IncrementUintptr(k string, n uintptr) (uintptr, error) { return adjust(c.s, k, up, n) }

// DecrementUintptr subtracts n from a uintptr and returns the result.
func (c Cache) DecrementUintptr(k string, n uintptr) (uintptr, error) { return adjust(c.s, k, down, n) }

// IncrementUint8 adds n to a uint8 and returns the result.
func (c Cache) IncrementUint8(k string, n uint8) (uint8, error) { return adjust(c.s, k, up, n) }

// DecrementUint8 subtracts n from a uint8 and returns the result.
func (c Cache) DecrementUint8(k string, n uint8) (uint8, error) { return adjust(c.s, k, down, n) }

// IncrementUint16 adds n to a uint16 and returns the result.
func (c Cache) IncrementUint16(k string, n uint16) (uint16, error) { return adjust(c.s, k, up, n) }

// DecrementUint16 subtracts n from a uint16 and returns the result.
func (c Cache) DecrementUint16(k string, n uint16) (uint16, error) { return adjust(c.s, k, down, n) }

// IncrementUint32 adds n to a uint32 and returns the result.
func (c Cache) IncrementUint32(k string, n uint32) (uint32, error) { return adjust(c.s, k, up, n) }

// DecrementUint32 subtracts n from a uint32 and returns the result.
func (c Cache) DecrementUint32(k string, n uint32) (uint32, error) { return adjust(c.s, k, down, n) }

// IncrementUint64 adds n to a uint64 and returns the result.
func (c Cache) IncrementUint64(k string, n uint64) (uint64, error) { return adjust(c.s, k, up, n) }

// DecrementUint64 subtracts n from a uint64 and returns the result.
func (c Cache) DecrementUint64(k string, n uint64) (uint64, error) { return adjust(c.s, k, down, n) }

// IncrementFloat32 adds n to a float32 and returns the result.
func (c Cache) IncrementFloat32(k string, n float32) (float32, error) { return adjust(c.s, k, up, n) }

// DecrementFloat32 subtracts n from a float32 and returns the result.
func (c Cache) DecrementFloat32(k string, n float32) (float32, error) { return adjust(c.s, k, down, n) }

// IncrementFloat64 adds n to a float64 and returns the result.
func (c Cache) IncrementFloat64(k string, n float64) (float64, error) { return adjust(c.s, k, up, n) }

// DecrementFloat64 subtracts n from a float64 and returns the result.
func (c Cache) DecrementFloat64(k string, n float64) (float64, error) { return adjust(c.s, k, down, n) }
