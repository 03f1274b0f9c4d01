/* The variables of values.S, with their types. Each has a section, so that no compiler can reorder them. */
struct order {
    double price;
    enum { SMALL, LARGE } size;
    _Bool paid;
    short parts[3];
};

long step1(void);

__attribute__((section(".data.1"))) struct order order = {1.25, LARGE, 1, {7, 8, 9}};
__attribute__((section(".data.2"))) long (*hook)(void) = step1;
