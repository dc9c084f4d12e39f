package observe_test

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/observe"
)

func postRate(h *quarry.Heap, rate string, header ...string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("rate="+rate)), httptest.NewRecorder()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if len(header) > 0 {
		request.Header.Set(header[0], header[1])
	}
	observe.ProfileRateHandler(h).ServeHTTP(response, request)
	return response
}

// profiled returns the profile's bytes in use and allocated.
func profiled(t *testing.T, h *quarry.Heap) (inUse, allocated int) {
	totals := regexp.MustCompile(`^heap profile: \d+: (\d+) \[\d+: (\d+)\]`).FindStringSubmatch(get(observe.ProfileHandler(h), "/?debug=1").Body.String())
	require.NotNil(t, totals)
	inUse, _ = strconv.Atoi(totals[1])
	allocated, _ = strconv.Atoi(totals[2])
	return inUse, allocated
}

func TestTheProfileIsTurnedOnInARunningProgram(t *testing.T) {
	const size, each, workers = 256, 40_000, 4
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(workers))
	h := newHeap(t, 0)
	pairs := func() { // which never leave the fast path by themselves
		var group sync.WaitGroup
		for range workers {
			group.Go(func() {
				for range each {
					h.Free(quarry.Make[byte](h, size))
				}
			})
		}
		group.Wait()
	}
	pairs()
	before := testutil.MustAlloc(t, h, 1<<20, 0)
	require.Equal(t, http.StatusNotFound, get(observe.ProfileHandler(h), "/").Code)
	require.Equal(t, "0\n", get(observe.ProfileRateHandler(h), "/?rate=8192").Body.String())

	require.Equal(t, "8192\n", postRate(h, "8192").Body.String())
	pairs()
	leaked := testutil.MustAlloc(t, h, 2<<20, 0)
	h.Free(before)
	inUse, allocated := profiled(t, h)
	assert.Equal(t, 2<<20, inUse)
	assert.InEpsilon(t, size*each*workers+2<<20, allocated, 0.1)

	require.NoError(t, h.SetProfileRate(1<<30))
	require.Equal(t, "0\n", postRate(h, "0").Body.String())
	pairs()
	h.Free(leaked)
	inUse, since := profiled(t, h)
	assert.Equal(t, []int{0, allocated}, []int{inUse, since})
}

func TestABadRateChangesNothing(t *testing.T) {
	h := newHeap(t, 1<<20)
	for _, rate := range []string{"", "-1", "1", "4095", "1e6", "512KiB", "99999999999999999999"} {
		response := postRate(h, rate)
		assert.Equal(t, http.StatusBadRequest, response.Code, rate)
		assert.Contains(t, response.Body.String(), strconv.Quote(rate))
	}
	assert.Equal(t, http.StatusForbidden, postRate(h, "8192", "Sec-Fetch-Site", "cross-site").Code)
	assert.Equal(t, http.StatusNotFound, postRate(nil, "8192").Code)
	require.ErrorIs(t, h.SetProfileRate(-1), quarry.ErrInvalidSize)
	require.NoError(t, h.Close())
	assert.Equal(t, http.StatusConflict, postRate(h, "8192").Code)
	assert.Equal(t, "1048576\n", get(observe.ProfileRateHandler(h), "/").Body.String())
}

func TestTheVeryNextBlockFollowsANewRate(t *testing.T) {
	for _, size := range testutil.TierSizes {
		h := newHeap(t, 0)
		for range 3 {
			h.Free(testutil.MustAlloc(t, h, 64, 0))
			h.Free(testutil.MustAlloc(t, h, size, 0))
		}
		require.NoError(t, h.SetProfileRate(1))
		b := testutil.MustAlloc(t, h, size, 0)
		inUse, _ := profiled(t, h)
		assert.Equal(t, cap(b), inUse)
	}
}
